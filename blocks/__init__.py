"""What steps: plants, controllers, estimators, policies and signals, each a `Block`."""

from blocks import lqr
from blocks.arguments import Array, Matrix, Vector
from blocks.block import Block
from blocks.estimators.kalman_filter import KalmanFilter
from blocks.estimators.recursive_arx import RecursiveARX
from blocks.estimators.rls import RLS
from blocks.every import Every
from blocks.plants.continuous_plant import ContinuousPlant
from blocks.plants.function_plant import FunctionPlant
from blocks.plants.plant import Plant
from blocks.plants.state_space import StateSpace
from blocks.plants.varying_plant import VaryingPlant
from blocks.policies.certainty_equivalence import CertaintyEquivalence
from blocks.policies.controller import Controller
from blocks.policies.deepo import DeePO
from blocks.policies.direct_policy_iteration import DirectPolicyIteration
from blocks.policies.gate import Gate
from blocks.policies.policy import Policy
from blocks.policies.policy_gradient import PolicyGradient
from blocks.policies.policy_iteration import PolicyIteration
from blocks.policies.thompson_sampling import ThompsonSampling
from blocks.policies.value_iteration import ValueIteration
from blocks.ports import output, source
from blocks.signals.adversary import GreedyAdversary
from blocks.signals.bounded_noise import BoundedNoise
from blocks.signals.constant import Constant
from blocks.signals.correlated_noise import CorrelatedNoise
from blocks.signals.delay import Delay
from blocks.signals.function_signal import FunctionSignal
from blocks.signals.gain import Gain
from blocks.signals.gaussian import GaussianDither, GaussianNoise
from blocks.signals.multisine_dither import MultisineDither
from blocks.signals.pid import PID
from blocks.signals.replay import Replay
from blocks.signals.saturation import Saturation
from blocks.signals.select import Select
from blocks.signals.stack import Stack
from blocks.signals.sum import Sum
from blocks.signals.uniform_dither import UniformDither

__all__ = [
    "PID",
    "RLS",
    "Array",
    "Block",
    "BoundedNoise",
    "CertaintyEquivalence",
    "Constant",
    "ContinuousPlant",
    "Controller",
    "CorrelatedNoise",
    "DeePO",
    "Delay",
    "DirectPolicyIteration",
    "Every",
    "FunctionPlant",
    "FunctionSignal",
    "Gain",
    "Gate",
    "GaussianDither",
    "GaussianNoise",
    "GreedyAdversary",
    "KalmanFilter",
    "Matrix",
    "MultisineDither",
    "Plant",
    "Policy",
    "PolicyGradient",
    "PolicyIteration",
    "RecursiveARX",
    "Replay",
    "Saturation",
    "Select",
    "Stack",
    "StateSpace",
    "Sum",
    "ThompsonSampling",
    "UniformDither",
    "ValueIteration",
    "VaryingPlant",
    "Vector",
    "lqr",
    "output",
    "source",
]

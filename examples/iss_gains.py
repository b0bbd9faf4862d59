"""The two gains of Figure 2: from noise to model error, and from model error to kernel error."""

import numpy as np
from matplotlib import pyplot

from blocks import PolicyGradient, PolicyIteration
from interconnect import problems
from interconnect.analysis import iss_gain
from interconnect.plot import plot_gain

problem = problems.three_by_two()
A, B, Q, R = problem.A, problem.B, problem.Q, problem.R
options = {"bounds": [0.003, 0.01, 0.03, 0.1], "steps": 20, "iterations": 3}

# Each part starts at its equilibrium, the true model or the optimal gain.
loop = problem.replace(A0=A, B0=B).loop()
estimator = {"RLS": iss_gain(loop, "noise", "estimator.theta", after=10, **options)}

true_model = {"theta": [np.hstack([A, B])] * options["steps"]}
policies = {
    policy.__name__: iss_gain(policy(A, B, Q, R), "theta", "P", inputs=true_model, **options)
    for policy in (PolicyIteration, PolicyGradient)
}

for name, curve in (estimator | policies).items():
    print(f"{name}: {curve}\n")
figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
plot_gain(estimator, ax=left)
plot_gain(policies, ax=right)
figure.savefig("iss-gains.png")

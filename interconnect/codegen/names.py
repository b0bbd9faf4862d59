"""The user's words as identifiers and comments of C and C++. None of them can become code."""

import re
import textwrap
import unicodedata

_KEYWORDS = """alignas alignof and and_eq asm auto bitand bitor bool break case catch char class
    co_await co_return co_yield compl complex concept const const_cast consteval constexpr constinit
    continue decltype default delete do double dynamic_cast else enum errno explicit export extern
    false float for friend goto i386 if imaginary inline int linux long math_errhandling mutable
    namespace new noexcept noreturn not not_eq nullptr operator or or_eq private protected public
    register reinterpret_cast requires restrict return short signed signgam sizeof static
    static_assert static_cast stderr stdin stdout struct switch template this thread_local throw
    true try typedef typeid typename typeof typeof_unqual union unix unsigned using virtual void
    volatile while xor xor_eq BIG_ENDIAN BUFSIZ BYTE_ORDER DECIMAL_DIG DOMAIN EOF FILENAME_MAX
    FOPEN_MAX HUGE INFINITY LITTLE_ENDIAN MAXFLOAT NAN NULL OVERFLOW PLOSS SING TLOSS TMP_MAX
    UNDERFLOW"""
_RESERVED = re.compile(
    "|".join(_KEYWORDS.split())
    + r"|(M|FP|L?DBL|FLT|MATH|HUGE|SEEK|SIZE|PTRDIFF|SIG|WCHAR|WINT|U?INT[A-Z\d]*)_\w*[^_]"
    + r"|SNAN[A-Z\d]*|L_(tmpnam|ctermid|cuserid)|P_tmpdir|(u?int\w*|w?char\d*)_t"
)
_HEADERS = """assert complex ctype errno features fenv float inttypes limits locale math signal
    stdarg stdbool stddef stdint stdio stdlib string time wchar"""
_LONGEST = 56  # C99 tells 63 characters apart, and some are kept for an ending


def identifier(label: str) -> str:
    """Letters, digits and single underscores. A Greek letter is spelled out."""
    letters = map(_spelled, unicodedata.normalize("NFKD", label))
    name = "_".join(re.findall(r"[A-Za-z0-9]+", "".join(letters)))[:_LONGEST].rstrip("_")
    name = name if name[:1].isalpha() else f"n_{name}".rstrip("_")
    return name + "_" * bool(_RESERVED.fullmatch(name))


def _spelled(character: str) -> str:
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"]:
        return words[-1].title() if "CAPITAL" in words else words[-1].lower()
    return "" if unicodedata.combining(character) else character


def prefix_of(name: str) -> str:
    """What the files and all public names start with. It hides no header of the C library."""
    if not isinstance(name, str):
        raise TypeError(f'name must be a string such as "loop", but is {name!r:.60}')
    prefix = identifier(name).rstrip("_")
    return prefix + "_loop" * (prefix.lower() in _HEADERS.split())


class Names:
    """The members of one struct. No two get the same name, and none that of a macro."""

    def __init__(self, prefix: str, *taken: str) -> None:
        self._macros, self._taken = f"{prefix.upper()}_", set(taken)

    def __call__(self, label: str) -> str:
        name = first = identifier(label)
        if name.startswith(self._macros) and name.isupper():
            name = first = name.lower()
        number = 1
        while name in self._taken:
            number += 1
            name = f"{first.rstrip('_')}_{number}"
        self._taken.add(name)
        return name


def plain(text: str) -> str:
    """One line of ASCII that cannot end a comment or start another, also by a trigraph."""
    letters = map(_spelled, unicodedata.normalize("NFKD", text))
    line = " ".join(re.sub(r"[^ -\[\]-~]", " ", "".join(letters)).split())
    return re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", line)


def comment(*paragraphs: str) -> str:
    """A comment, wrapped to the width of a page."""
    wrapped = [textwrap.wrap(plain(text), 94, break_on_hyphens=False) for text in paragraphs]
    lines = [line for paragraph in wrapped if paragraph for line in ("", *paragraph)][1:]
    return "/* " + "\n".join(f" * {line}".rstrip() for line in lines)[3:] + " */"

"""Names, numbers and comments that are safe in C."""

import re
import textwrap
import unicodedata
from collections.abc import Callable, Iterable

from lmigen.base.errors import InputError

# The keywords of C and C++, and the macros in lower case that compilers and the standard headers define.
_RESERVED = frozenset(
    re.findall(
        r"\w+",
        """alignas alignof and and_eq asm auto bitand bitor bool break case catch char char8_t char16_t char32_t class
        co_await co_return co_yield compl complex concept const const_cast consteval constexpr constinit continue
        decltype default delete do double dynamic_cast else enum errno explicit export extern false far float for
        friend goto i386 if imaginary inline int linux long math_errhandling mips mutable namespace near new noexcept
        noreturn not not_eq nullptr operator or or_eq private protected public register reinterpret_cast requires
        restrict return short signed sizeof sparc static static_assert static_cast stderr stdin stdout struct sun
        switch template this thread_local throw true try typedef typeid typename typeof typeof_unqual union unix
        unsigned using virtual void volatile wchar_t while xor xor_eq""",
    )
)
# Macros in capitals: those of <float.h>, and the ones of other standard headers that a signal might be named like.
_MACRO = re.compile(r"I|NULL|EOF|NAN|INFINITY|DECIMAL_DIG|(FLT|L?DBL|M|LMIGEN)_\w+")
# The macros of Arduino.h on an Uno that a signal or a matrix may be named like: constants, registers and their bits.
ARDUINO_MACROS = frozenset(
    [
        *re.findall(
            r"\w+",
            """ACD ACI ACO ADC ADCH ADCL ADCW AS2 AVR BIN CHANGE DEC DEFAULT DEG_TO_RAD DISPLAY EULER EXTERNAL F_CPU
            FALLING FE0 HALF_PI HEX HIGH INPUT INT0 INT1 INTERNAL LED_BUILTIN LOW MSTR OCT OUTPUT PI PRR PUD RAD_TO_DEG
            REFS0 REFS1 RISING SE SERIAL SM0 SM1 SM2 SP SPE SPH SPL SREG TIMER2 TSM TWO_PI WDE XH XL YH YL ZH ZL
            DDRB DDRC DDRD PINB PINC PIND PORTB PORTC PORTD""",
        ),
        *(f"{stem}{bit}" for stem in ("CAL", "DD", "PB", "PD", "PIN", "PORT", "TWD") for bit in range(8)),
        *(f"{stem}{bit}" for stem in ("PC", "TWA") for bit in range(7)),
        *(f"B{number:0{digits}b}" for digits in range(1, 9) for number in range(2**digits)),
    ]
)
_ASCII_SPELLINGS = {"∞": "-infinity", "°": "deg ", "µ": "u", "−": "-"}


def require_prefix(prefix: str) -> None:
    """Raise InputError unless the prefix can begin names in C, and name the files too."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", prefix):
        raise InputError(
            f"the prefix {prefix!r} cannot begin a name in C. Use a letter, then up to 39 letters, digits or _."
        )
    if prefix.lower() == "float":
        raise InputError(f"the prefix {prefix} would hide the standard header float.h. Choose another.")


def members(
    names: Iterable[str], macros: re.Pattern[str] | None = None, respell: Callable[[str], str] = str
) -> dict[str, str]:
    """Choose a distinct C identifier for each name: the name itself, wherever C allows it.

    `macros` matches further names to avoid, and `respell` is applied to each name first.

    >>> members(["int", "int_", "θ", "_x", "höhe"])
    {'int': 'int_2', 'int_': 'int_', 'θ': 'theta', '_x': 'x', 'höhe': 'hohe'}
    """
    wanted = {name: _identifier(respell(name)) for name in names}
    wanted |= {name: f"the_{member}" for name, member in wanted.items() if macros and macros.fullmatch(member)}
    taken = {name for name, member in wanted.items() if name == member}
    for name, member in wanted.items():
        if name != member:
            number = 1
            while wanted[name] in taken:
                number += 1
                wanted[name] = f"{member.rstrip('_')}_{number}"
            taken.add(wanted[name])
    return wanted


def arduino_warnings(identifiers: Iterable[str]) -> tuple[str, ...]:
    """Warn of the identifiers that Arduino's headers define as macros. Return no sentence if there is none."""
    clashes = [name for name in identifiers if name in ARDUINO_MACROS]
    if not clashes:
        return ()
    return (
        f"On Arduino, a macro has the name {' or '.join(clashes)}, so a sketch cannot include this header. "
        f"For that target, choose another name, such as {clashes[0].lower()}.",
    )


def _identifier(name: str) -> str:
    """Transliterate a name to ASCII, and move it away from C's keywords and macros."""

    def transliterated(match: re.Match[str]) -> str:
        described = unicodedata.name(match[0], "")
        if described.startswith("GREEK"):
            return re.sub("[^a-z]", "", described.split()[-1].lower())
        return "" if unicodedata.combining(match[0]) else f"u{ord(match[0]):04x}"

    member = re.sub(r"[^A-Za-z0-9_]", transliterated, unicodedata.normalize("NFKD", name)).lstrip("_")
    if not member[:1].isalpha() or (_MACRO.fullmatch(member) and "_" in member):
        return f"signal_{member}"
    return f"{member}_" if member in _RESERVED or _MACRO.fullmatch(member) else member


def comment(text: str) -> str:
    """Write the text as one line of ASCII that can neither end a comment nor join lines.

    >>> comment("Outlet (°C) */\\n??/")
    'Outlet (deg C) * / ? ?/'
    """
    text = " ".join("".join(_ASCII_SPELLINGS.get(letter, letter) for letter in text).split())
    text = re.sub(r"[^ -\[\]-~]", lambda match: f"<U+{ord(match[0]):04X}>", text)
    return re.sub(r"(\*(?=/)|/(?=\*)|\?(?=\?))", r"\1 ", text)


def paragraph(text: str, width: int = 100) -> list[str]:
    """Wrap a text into the lines of a comment."""
    return textwrap.wrap(comment(text), width, break_on_hyphens=False)


def literal(number: float, kind: str) -> str:
    """Write a constant in hexadecimal, which every C99 compiler must read exactly.

    >>> literal(-0.75, "float"), literal(0.0, "double")
    ('-0x1.8p-1f', '0.0')
    """
    text = re.sub(r"\.?0*p", "p", float(number).hex()) if number else "0.0"
    return f"{text}f" if kind == "float" else text

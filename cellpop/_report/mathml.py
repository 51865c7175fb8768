"""A study's model as MathML, which browsers typeset with no script and no network."""

import math
from collections.abc import Container, Iterable, Iterator
from fractions import Fraction
from html import escape
from itertools import groupby
from typing import Any

from cellpop._config.schema import (
    EDGE,
    NO_FLUX,
    Event,
    Population,
    Repeated,
    ScalarField,
    StudyFile,
)
from cellpop._expressions.formula import Formula, Node, Sum
from cellpop._model.terms import TERMS, Kind, Term, terms_of
from cellpop._plots.symbols import pretty
from cellpop._study.name_checks import formulas
from cellpop._study.trait_classes import Classes
from cellpop._text import plain_name

# Precedence, from the loosest. A looser form needs brackets inside a tighter one.
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_RELATIONS = {"<": "<", "<=": "≤", "==": "=", "!=": "≠", "and": "and", "or": "or"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}
_FUNCTIONS = {"log": "ln", "log10": "log₁₀", "log2": "log₂", "atan": "arctan"}
_FUNCTIONS |= {"asin": "arcsin", "acos": "arccos"}
_MOST_TIMES, _MOST_CLASSES = 6, 12
_THIN = '<mspace width="0.17em"></mspace>'


def _tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def _operator(text: str) -> str:
    return _tag("mo", escape(text))


def _identifier(text: str) -> str:
    return _tag("mi", escape(text))


def _fenced(inner: str, fences: str = "()") -> str:
    return _tag("mrow", _operator(fences[0]), inner, _operator(fences[1]))


_NABLA, _PARTIAL = (f'<mi mathvariant="normal">{sign}</mi>' for sign in "∇∂")


def _symbol(name: str) -> str:
    """Return a name as MathML. `nu_ratio` is ν with a subscript, as a space reads as a product."""
    head, _, rest = pretty(name).partition(" ")
    return (
        _tag("msub", _identifier(head), _tag("mtext", escape(rest))) if rest else _identifier(head)
    )


def _is_a_word(node: Node) -> bool:
    """Return whether a node is a name that is typeset as several letters, not as one symbol."""
    return isinstance(node, str) and sum(map(str.isalpha, pretty(node).partition(" ")[0])) > 1


def _is_long(node: Node) -> bool:
    """Return whether a node is a sum over so many classes that only its ends are typeset."""
    return isinstance(node, Sum) and len(node.terms) > _MOST_CLASSES


def _number(value: float) -> tuple[str, int]:
    """Return a number as MathML, with its precedence. Simple multiples of π are written as such."""
    if value < 0:
        return _tag("mrow", _operator("−"), _number(-value)[0]), _SUM
    if not math.isfinite(value):
        return _identifier("∞" if value > 0 else "NaN"), _ATOM
    # Constants are worked out when a formula is read, so π is recovered from its multiples.
    share = Fraction(value / math.pi).limit_denominator(12)
    if 0 < share < 100 and math.isclose(share * math.pi, value, rel_tol=1e-13):
        top = _tag(
            "mrow",
            _tag("mn", str(share.numerator)) if share.numerator > 1 else "",
            _identifier("π"),
        )
        whole = _tag("mfrac", top, _tag("mn", str(share.denominator)))
        return top if share.denominator == 1 else whole, _ATOM if share == 1 else _PRODUCT
    digits, _, exponent = f"{value:.6g}".partition("e")
    if not exponent:
        return _tag("mn", digits), _ATOM
    power = _tag("msup", _tag("mn", "10"), _tag("mn", str(int(exponent)).replace("-", "−")))
    mantissa = _tag("mn", digits) + _operator("×") if digits != "1" else ""
    return _tag("mrow", mantissa, power), _PRODUCT


class _Typesetter:
    """Turns one study's formulas and terms into MathML."""

    def __init__(self, spec: StudyFile) -> None:
        self.spec, self.parameters = spec, [plain_name(name) for name in spec.parameters]

    def subscripted(self, letter: str, population: str) -> str:
        """Return the letter as MathML, with the population as a subscript if there are several."""
        if len(self.spec.populations) == 1:
            return _identifier(letter)
        return _tag("msub", _identifier(letter), _tag("mtext", escape(pretty(population))))

    def name(self, name: str) -> str:
        """Return a formula's name as MathML. A population's name becomes its density ρ."""
        variable = name in (
            "p",
            "rho",
            *self.spec.axes,
            *"xyz",
            *self.spec.parameters,
            *self.spec.fields,
        )
        is_cells = name in self.spec.populations and not variable
        return self.subscripted("ρ", name) if is_cells else _symbol(name)

    def set(self, node: Node, at_least: int = _LOGIC) -> str:
        """Return a formula's tree as MathML, in brackets if its precedence is under `at_least`."""
        text, holds = self._typeset(node)
        return text if holds >= at_least else _fenced(text)

    def _typeset(self, node: Node) -> tuple[str, int]:
        """Return a formula's tree as MathML, with its precedence."""
        match node:
            case str():
                return self.name(node), _ATOM
            case Sum() if _is_long(node):
                first, last = (self.set(node.terms[end], _PRODUCT) for end in (0, -1))
                return _tag("mrow", _operator("+").join([first, _operator("⋯"), last])), _SUM
            case ("+", ("*", 0.0, _) | 0.0, rest) | ("+" | "-", rest, ("*", 0.0, _) | 0.0):
                return self._typeset(rest)  # what a class's value leaves of its formulas
            case ("*", 1.0, rest) | ("*", rest, 1.0):
                return self._typeset(rest)
            case ("+", left, ("+", middle, right) as rest) if not _is_long(rest):
                return self._typeset(("+", ("+", left, middle), right))
            case ("-", 0.0, value):
                return _tag("mrow", _operator("−"), self.set(value, _PRODUCT)), _SUM
            case ("+" | "-" as sign, left, right):
                parts = (
                    self.set(left, _SUM),
                    _operator(sign.replace("-", "−")),
                    self.set(right, _PRODUCT),
                )
                return _tag("mrow", *parts), _SUM
            case ("*", ("-", 0.0, value), right):
                return self._typeset(("-", 0.0, ("*", value, right)))
            case ("*", float(left), right) if left < 0:
                return self._typeset(("-", 0.0, ("*", -left, right)))
            case ("*", left, right):
                after = self.set(right, _PRODUCT)
                unclear = _starts_with_a_digit(right) or (_is_a_word(left) and _is_a_word(right))
                joint = _operator("·") if unclear else _THIN
                return _tag("mrow", self.set(left, _PRODUCT), joint, after), _PRODUCT
            case ("/", top, bottom):
                return _tag("mfrac", self.set(top), self.set(bottom)), _PRODUCT
            case ("**", base, power):
                return _tag("msup", self.set(base, _ATOM), self.set(power)), _POWER
            case ("own_noise", float(number)):
                return _identifier("ξ" + "′" * int(number)), _ATOM
            case ("noise", number):
                return _tag("msub", _identifier("ξ"), self.set(number)), _ATOM
            case ("sqrt", value):
                return _tag("msqrt", self.set(value)), _POWER
            case (str(name), value) if name in _FENCES:
                return _fenced(self.set(value), _FENCES[name]), _ATOM
            case (str(sign), _, _) if sign in _RELATIONS:
                return _fenced(self.condition(node), "[]"), _ATOM
            case ("where", test, yes, no):
                cases = (
                    (self.set(yes), "if ", self.condition(test)),
                    (self.set(no), "otherwise", ""),
                )
                rows = (
                    _tag(
                        "mtr", _tag("mtd", value), _tag("mtd", _tag("mtext", keyword), _THIN, when)
                    )
                    for value, keyword, when in cases
                )
                return _tag("mrow", _operator("{"), _tag("mtable", *rows)), _LOGIC
            case (str(name), *operands):
                inner = _operator(",").join(self.set(operand) for operand in operands)
                return _tag("mrow", _identifier(_FUNCTIONS.get(name, name)), _fenced(inner)), _POWER
        assert isinstance(node, float)
        return _number(node)

    def condition(self, node: Node) -> str:
        """Return a node as the MathML of a condition. A plain value reads as "value ≠ 0"."""
        match node:
            case ("and", ("<" | "<=", _, middle) as first, ("<" | "<=" as sign, again, top)) if (
                middle == again
            ):
                return _tag(
                    "mrow", self.condition(first), _operator(_RELATIONS[sign]), self.set(top)
                )
            case ("and" | "or" as keyword, left, right):
                return _tag(
                    "mrow", self.set(left, _ATOM), _operator(keyword), self.set(right, _ATOM)
                )
            case (str(sign), left, right) if sign in _RELATIONS:
                return _tag("mrow", self.set(left), _operator(_RELATIONS[sign]), self.set(right))
        return _tag("mrow", self.set(node), _operator("≠"), _tag("mn", "0"))

    def _factor(self, term: Term) -> str:
        """Return a term's coefficient as MathML to put before a density, or "" if it is 1."""
        value = term.value if isinstance(term.value, str) else self.set(term.value.tree, _PRODUCT)
        return "" if value == _tag("mn", "1") else value + _THIN

    def transport(self, term: Term, symbol: str, room: str) -> tuple[int, str]:
        """Return the sign and the MathML of a drift or diffusion term for the density `symbol`.

        `room` is the symbol of the volume-filling factor, or is empty.
        """
        factor, divergence = self._factor(term), _NABLA + _operator("·")
        fixed = isinstance(term.value, str) or term.value.names <= set(self.parameters)
        outside, inside = (factor, "") if fixed else ("", factor)
        if term.kind is Kind.DRIFT:
            flux = (room and room + _THIN) + symbol + _THIN + _NABLA + self.name(term.partner)
            return -term.sign, outside + divergence + _fenced(inside + flux)
        if fixed and not room:
            return 1, factor + _tag("msup", _NABLA, _tag("mn", "2")) + symbol
        flux = _NABLA + symbol
        if room:
            flux = room + _THIN + flux + _operator("−") + symbol + _THIN + _NABLA + room
            flux = _fenced(flux) if inside else flux
        return 1, outside + divergence + _fenced(inside + flux)

    def local(self, term: Term, symbol: str) -> tuple[int, str]:
        """Return the sign and the MathML of a reaction term in the equation for `symbol`."""
        if term.kind in (Kind.AMOUNT, Kind.INFLUX):
            return term.sign, self.set(term.value.tree, _PRODUCT)
        gains = term.kind is Kind.PER_CELL or (term.offspring and not term.partner)
        return 1 if gains else -1, self._factor(term) + symbol

    def arrivals(self, name: str) -> Iterator[tuple[int, str]]:
        """Yield the sign and MathML of each gain from cells that switch or divide into `name`."""
        for source, population in self.spec.populations.items():
            for term in (term for term in terms_of(population, Kind.FATE) if term.partner == name):
                twice = _tag("mn", "2") + _operator("·") if term.offspring == 2 else ""
                factor = self._factor(term)
                yield (
                    1,
                    (twice if factor else twice and _tag("mn", "2"))
                    + factor
                    + self.subscripted("ρ", source),
                )


def _balance(left: str, terms: list[tuple[int, str]]) -> list[str]:
    """Return the equation `left` = the signed terms, in segments between which a line may break.

    Each of `terms` is a sign (±1) and its MathML. With none, the right side is 0.
    """
    segments = [left + _operator("=")]
    for sign, text in terms:
        between = f'<mo form="infix">{"+" if sign > 0 else "−"}</mo>'
        leading = _operator("−") if sign < 0 else ""
        segments.append((between if len(segments) > 1 else leading) + text)
    return segments if terms else [*segments, _tag("mn", "0")]


def _rate_of(symbol: str) -> str:
    """Return the MathML of a symbol's partial derivative in time."""
    return _tag("mfrac", _tag("mrow", _PARTIAL, symbol), _tag("mrow", _PARTIAL, _identifier("t")))


def _starts_with_a_digit(node: Node) -> bool:
    if isinstance(node, tuple):
        return node[0] in ("*", "**") and _starts_with_a_digit(node[1])
    return isinstance(node, float)


def _walls(typesetter: _Typesetter, members: list[tuple[str, str, Any]]) -> Iterator[list[str]]:
    """Yield a line of MathML for a shaped domain, and each Dirichlet condition.

    Other walls have no flux. Each of `members` is a symbol, a name and a population or field.
    """
    if inside := typesetter.spec.domain.inside:
        yield [_tag("mtext", "on the domain where") + _THIN + typesetter.condition(inside.tree)]
    for symbol, _, member in members:
        if isinstance(member.boundary, Formula):
            sides = {"on every wall": member.boundary}
        else:
            sides = {
                f"on the {EDGE if axis == EDGE else f'{side} {axis} wall'}": value
                for axis, values in member.boundary.given.items()
                for side, value in zip(("lower", "upper"), values, strict=False)
            }
        for where, value in sides.items():
            if value.tree != NO_FLUX:
                yield [symbol + _operator("=") + typesetter.set(value.tree), _tag("mtext", where)]


def _nonlocal(typesetter: _Typesetter, name: str, field: ScalarField) -> Iterator[list[str]]:
    """Yield the MathML of a field that is an integral or a convolution, and of any kernel."""
    start, measure = [_symbol(name) + _operator("=")], _THIN + _identifier("dx")
    if "integral" in field.model_fields_set:
        yield [*start, _operator("∫") + typesetter.set(field.integral.tree, _PRODUCT) + measure]
        return
    kernel = _tag("msub", _identifier("W"), _tag("mtext", escape(pretty(name))))
    yield [*start, kernel + _operator("∗") + typesetter.set(field.convolve.tree, _POWER)]
    yield [kernel + _operator("="), typesetter.set(field.kernel.tree)]


def _when(typesetter: _Typesetter, event: Event) -> str:
    """Return an event's times as MathML."""
    if isinstance(event.at, Repeated):
        parts = zip(
            ("from", "until", "every"),
            (event.at.start, event.at.until, event.at.every),
            strict=True,
        )
        return "".join(
            _tag("mtext", label) + _THIN + typesetter.set(v.tree) + _THIN for label, v in parts
        )
    times = [typesetter.set(time.tree) for time in event.at]
    times = times if len(times) <= _MOST_TIMES else [*times[:3], _operator("…"), times[-1]]
    return (
        _tag("mtext", "at") + _THIN + _identifier("t") + _operator("=") + _operator(",").join(times)
    )


def _events(typesetter: _Typesetter, hidden: Container[str]) -> Iterator[list[str]]:
    """Yield a line of MathML for each change that an event makes, with its times."""
    for event in typesetter.spec.events:
        for name, law in (pair for pair in event.survival.items() if pair[0] not in hidden):
            symbol = typesetter.subscripted("ρ", name)
            yield [
                symbol + _operator("→") + typesetter.set(law.tree, _PRODUCT) + _THIN + symbol,
                _when(typesetter, event),
            ]
        for name, law in (pair for pair in event.set.items() if pair[0] not in hidden):
            symbol = (
                _symbol(name)
                if name in typesetter.spec.fields
                else typesetter.subscripted("ρ", name)
            )
            yield [symbol + _operator("→") + typesetter.set(law.tree), _when(typesetter, event)]


def equations(spec: StudyFile, classes: Iterable[Classes] = ()) -> list[list[str]]:
    """Return the continuum model, with its initial and boundary conditions and events, as MathML.

    Each line is a list of <math> elements, between which a narrow page may break it. Of many
    `classes`, the first two and the last stand for the rest.
    """
    many = (list(group.values) for group in classes if len(group.values) > _MOST_CLASSES)
    hidden = {
        name: f"and likewise {names[2]} to {names[-2]}" for names in many for name in names[2:-1]
    }
    typesetter, equals = _Typesetter(spec), _operator("=")
    lines, definitions, starts = [], [], []
    members: list[tuple[str, str, Any]] = [
        (typesetter.subscripted("ρ", name), name, population)
        for name, population in spec.populations.items()
    ]
    fields = [(_symbol(k), k, v) for k, v in spec.fields.items() if not v.is_nonlocal]
    shown = [member for member in members if member[1] not in hidden] + fields
    for symbol, name, member in shown:
        moves, room = list(terms_of(member, Kind.DRIFT, Kind.SPREAD)), ""
        for term in terms_of(member, Kind.ROOM):
            room = typesetter.subscripted("ψ", name)
            definitions.append([room + equals, typesetter.set(("max", term.value.tree, 0.0))])
        if nu := getattr(member, "nu", None):
            moves.insert(0, TERMS[0]._replace(value=typesetter.subscripted("μ", name)))
            scale = ("/", ("**", "χ", 2.0), ("*", 2.0 * len(spec.axes), ("*", "p̄", "τ")))
            definitions.append([moves[0].value + equals, typesetter.set(("*", nu.tree, scale))])
        terms = [typesetter.transport(term, symbol, room) for term in moves]
        terms += [typesetter.local(term, symbol) for term in terms_of(member) if not term.moves]
        terms += typesetter.arrivals(name) if isinstance(member, Population) else ()
        steady = getattr(member, "steady", False)
        lines.append(_balance(_tag("mn", "0") if steady else _rate_of(symbol), terms))
        start = _tag("mtext", "from data")
        start = (
            typesetter.set(member.initial.tree) if isinstance(member.initial, Formula) else start
        )
        starts += [] if steady else [[symbol + _fenced(_tag("mn", "0")) + equals, start]]
    lines += [[_tag("mtext", escape(text))] for text in dict.fromkeys(hidden.values())]
    for name, field in spec.fields.items():
        lines += _nonlocal(typesetter, name, field) if field.is_nonlocal else ()
    if len(members) > 1:
        parts = groupby(_operator("⋯") if name in hidden else symbol for symbol, name, _ in members)
        definitions.append([_identifier("ρ") + equals, _operator("+").join(k for k, _ in parts)])
    if "pressure" in spec.model_fields_set:
        lines.append([_identifier("p") + equals, typesetter.set(spec.pressure.tree)])
    lines += [*definitions, *starts, *_walls(typesetter, shown), *_events(typesetter, hidden)]
    if any(part[0].endswith("noise") for _, law in formulas(spec) for part in law.parts()):
        lines.append(
            [_identifier("ξ"), _tag("mtext", "is seeded noise, uniform from −1 to 1 on each site")]
        )
    return [[f'<math displaystyle="true">{segment}</math>' for segment in line] for line in lines]

"""A study's model as MathML, which browsers typeset with no script and no network."""

import math
from collections.abc import Iterator
from fractions import Fraction
from html import escape
from typing import Any

from cellpop._input.formula import Formula, Node
from cellpop._input.schema import StudyFile
from cellpop._model.terms import Kind, Term, terms_of
from cellpop._plots.names import pretty

# How tightly each form holds together; a looser one needs brackets inside it.
_LOGIC, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_RELATIONS = {"<": "<", "<=": "≤", "==": "=", "!=": "≠", "and": "and", "or": "or"}
_FENCES = {"abs": "||", "floor": "⌊⌋", "ceil": "⌈⌉"}
_FUNCTIONS = {"log": "ln", "log10": "log₁₀", "log2": "log₂", "atan": "arctan"}
_FUNCTIONS |= {"asin": "arcsin", "acos": "arccos"}
_THIN = '<mspace width="0.17em"></mspace>'


def _tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def _sign(text: str) -> str:
    return _tag("mo", escape(text))


def _word(text: str) -> str:
    return _tag("mi", escape(text))


def _fenced(inner: str, fences: str = "()") -> str:
    return _tag("mrow", _sign(fences[0]), inner, _sign(fences[1]))


_NABLA, _PARTIAL = (f'<mi mathvariant="normal">{sign}</mi>' for sign in "∇∂")


def _symbol(name: str) -> str:
    """`nu_ratio` is ν with a subscript, as a space would read as a product."""
    head, _, rest = pretty(name).partition(" ")
    return _tag("msub", _word(head), _tag("mtext", escape(rest))) if rest else _word(head)


def _is_a_word(node: Node) -> bool:
    return isinstance(node, str) and sum(map(str.isalpha, pretty(node).partition(" ")[0])) > 1


def _number(value: float) -> tuple[str, int]:
    if value < 0:
        return _tag("mrow", _sign("−"), _number(-value)[0]), _SUM
    if not math.isfinite(value):
        return _word("∞" if value > 0 else "NaN"), _ATOM
    # Constants are worked out when a formula is read, so π is recovered from its multiples.
    share = Fraction(value / math.pi).limit_denominator(12)
    if 0 < share < 100 and math.isclose(share * math.pi, value, rel_tol=1e-13):
        top = _tag("mrow", _tag("mn", str(share.numerator)) * (share.numerator > 1), _word("π"))
        whole = _tag("mfrac", top, _tag("mn", str(share.denominator)))
        return top if share.denominator == 1 else whole, _ATOM if share == 1 else _PRODUCT
    digits, _, exponent = f"{value:.6g}".partition("e")
    if not exponent:
        return _tag("mn", digits), _ATOM
    power = _tag("msup", _tag("mn", "10"), _tag("mn", str(int(exponent)).replace("-", "−")))
    return _tag("mrow", *[_tag("mn", digits), _sign("×")] * (digits != "1"), power), _PRODUCT


class _Typesetter:
    def __init__(self, spec: StudyFile) -> None:
        self.spec = spec

    def own(self, letter: str, population: str) -> str:
        if len(self.spec.populations) == 1:
            return _word(letter)
        return _tag("msub", _word(letter), _tag("mtext", escape(pretty(population))))

    def name(self, name: str) -> str:
        variable = name in ("p", "rho", "x", "y", "z", *self.spec.parameters, *self.spec.fields)
        is_cells = name in self.spec.populations and not variable
        return self.own("ρ", name) if is_cells else _symbol(name)

    def set(self, node: Node, at_least: int = _LOGIC) -> str:
        text, holds = self._set(node)
        return text if holds >= at_least else _fenced(text)

    def _set(self, node: Node) -> tuple[str, int]:
        match node:
            case str():
                return self.name(node), _ATOM
            case ("-", 0.0, value):
                return _tag("mrow", _sign("−"), self.set(value, _PRODUCT)), _SUM
            case ("+" | "-" as sign, left, right):
                parts = (
                    self.set(left, _SUM),
                    _sign(sign.replace("-", "−")),
                    self.set(right, _PRODUCT),
                )
                return _tag("mrow", *parts), _SUM
            case ("*", ("-", 0.0, value), right):
                return self._set(("-", 0.0, ("*", value, right)))
            case ("*", float(left), right) if left < 0:
                return self._set(("-", 0.0, ("*", -left, right)))
            case ("*", left, right):
                after = self.set(right, _PRODUCT)
                unclear = _starts_with_a_digit(right) or (_is_a_word(left) and _is_a_word(right))
                joint = _sign("·") if unclear else _THIN
                return _tag("mrow", self.set(left, _PRODUCT), joint, after), _PRODUCT
            case ("/", top, bottom):
                return _tag("mfrac", self.set(top), self.set(bottom)), _PRODUCT
            case ("**", base, power):
                return _tag("msup", self.set(base, _ATOM), self.set(power)), _POWER
            case ("sqrt", value):
                return _tag("msqrt", self.set(value)), _POWER
            case (str(name), value) if name in _FENCES:
                return _fenced(self.set(value), _FENCES[name]), _ATOM
            case (str(sign), _, _) if sign in _RELATIONS:
                return _fenced(self._condition(node), "[]"), _ATOM
            case ("where", test, yes, no):
                cases = (
                    (self.set(yes), "if ", self._condition(test)),
                    (self.set(no), "otherwise", ""),
                )
                rows = (
                    _tag("mtr", _tag("mtd", value), _tag("mtd", _tag("mtext", word), _THIN, when))
                    for value, word, when in cases
                )
                return _tag("mrow", _sign("{"), _tag("mtable", *rows)), _LOGIC
            case (str(name), *operands):
                inner = _sign(",").join(self.set(operand) for operand in operands)
                return _tag("mrow", _word(_FUNCTIONS.get(name, name)), _fenced(inner)), _POWER
        assert isinstance(node, float)
        return _number(node)

    def _condition(self, node: Node) -> str:
        match node:
            case ("and", ("<" | "<=", _, middle) as first, ("<" | "<=" as sign, again, top)) if (
                middle == again
            ):
                return _tag("mrow", self._condition(first), _sign(_RELATIONS[sign]), self.set(top))
            case ("and" | "or" as word, left, right):
                return _tag("mrow", self.set(left, _ATOM), _sign(word), self.set(right, _ATOM))
            case (str(sign), left, right) if sign in _RELATIONS:
                return _tag("mrow", self.set(left), _sign(_RELATIONS[sign]), self.set(right))
        return _tag("mrow", self.set(node), _sign("≠"), _tag("mn", "0"))

    def term(self, term: Term, own: str) -> tuple[int, str]:
        """Its sign in the equation of `own`, and the rest of it."""
        value = term.value if isinstance(term.value, str) else self.set(term.value.tree, _PRODUCT)
        factor = "" if value == _tag("mn", "1") else value + _THIN
        if term.kind is Kind.DRIFT:
            flux = _fenced(own + _THIN + _NABLA + self.name(term.potential))
            return -term.sign, factor + _NABLA + _sign("·") + flux
        if term.kind is Kind.SPREAD:
            return term.sign, factor + _tag("msup", _NABLA, _tag("mn", "2")) + own
        return term.sign, factor + own if term.kind is Kind.PER_CELL else value

    def balance(self, own: str, terms: list[Term]) -> list[str]:
        """In pieces, between which a narrow page may break the line."""
        pieces = [
            _tag("mfrac", _tag("mrow", _PARTIAL, own), _tag("mrow", _PARTIAL, _word("t")))
            + _sign("=")
        ]
        for term in (term for term in terms if term.value != Formula(0.0)):
            sign, text = self.term(term, own)
            between = f'<mo form="infix">{"+" if sign > 0 else "−"}</mo>'
            pieces.append((between if len(pieces) > 1 else _sign("−") * (sign < 0)) + text)
        return pieces if len(pieces) > 1 else [*pieces, _tag("mn", "0")]


def _starts_with_a_digit(node: Node) -> bool:
    if isinstance(node, tuple):
        return node[0] in ("*", "**") and _starts_with_a_digit(node[1])
    return isinstance(node, float)


def _walls(setter: _Typesetter) -> Iterator[list[str]]:
    """The fixed values of fields. Nothing else crosses a wall."""
    for name, field in setter.spec.fields.items():
        if isinstance(field.boundary, Formula):
            sides = {"on every wall": field.boundary}
        else:
            sides = {
                f"on the {side} {axis} wall": value
                for axis, pair in field.boundary.items()
                for side, value in zip(("lower", "upper"), pair, strict=True)
            }
        for where, value in sides.items():
            if value.tree != "no_flux":
                yield [_symbol(name) + _sign("=") + setter.set(value.tree), _tag("mtext", where)]


def equations(spec: StudyFile) -> list[list[str]]:
    """The continuum model and its start: for each line, its pieces as <math> elements."""
    setter, equals = _Typesetter(spec), _sign("=")
    lines, definitions, starts = [], [], []
    members: list[tuple[str, str, Any]] = [
        (setter.own("ρ", name), name, one) for name, one in spec.populations.items()
    ]
    for own, name, one in members + [(_symbol(k), k, v) for k, v in spec.fields.items()]:
        terms = list(terms_of(one))
        if nu := getattr(one, "nu", None):
            terms.insert(0, Term("mobility", Kind.DRIFT, -1, "p", setter.own("μ", name)))
            scale = ("/", ("**", "χ", 2.0), ("*", 2.0 * len(spec.axes), ("*", "p̄", "τ")))
            definitions.append([terms[0].value + equals, setter.set(("*", nu.tree, scale))])
        lines.append(setter.balance(own, terms))
        start = _tag("mtext", "from data")
        start = setter.set(one.initial.tree) if isinstance(one.initial, Formula) else start
        starts.append([own + _fenced(_tag("mn", "0")) + equals, start])
    if len(members) > 1:
        definitions.append([_word("ρ") + equals, _sign("+").join(own for own, _, _ in members)])
    lines += [
        [_word("p") + equals, setter.set(spec.pressure.tree)],
        *definitions,
        *starts,
        *_walls(setter),
    ]
    return [[f'<math displaystyle="true">{piece}</math>' for piece in line] for line in lines]

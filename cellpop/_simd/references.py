"""Read-only references to the named tuples that Python gives a kernel.

numba copies a tuple field by field in every call and assignment. A workspace has hundreds of
fields, and those copies would be most of the code that LLVM has to read and then remove.
"""

from typing import Any

from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model


class Reference(types.Type):
    """The numba type of a pointer to a named tuple, whose fields read as the tuple's own do."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"&{target.instance_class.__name__}")

    @property
    def key(self) -> int:
        """The target's serial number, which is quicker to hash than all its fields."""
        return int(self.target._code)


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _as_read(kind: Any) -> Any:
    """Return a numba type with a `Reference` in place of each named tuple in it."""
    if isinstance(kind, types.BaseNamedTuple):
        return Reference(kind)
    if isinstance(kind, types.BaseTuple):
        return types.Tuple([_as_read(part) for part in kind.types])  # type: ignore[attr-defined]
    return kind


def _read(context: Any, builder: Any, kind: Any, pointer: Any) -> Any:
    """Emit the value of type `_as_read(kind)` for the one of type `kind` at `pointer`."""
    if isinstance(kind, types.BaseNamedTuple):
        return pointer
    if isinstance(kind, types.BaseTuple):
        parts = [
            _read(context, builder, part, cgutils.gep_inbounds(builder, pointer, 0, i))
            for i, part in enumerate(kind.types)  # type: ignore[attr-defined]
        ]
        return context.make_tuple(builder, _as_read(kind), parts)
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:  # type: ignore[override]
        kinds = dict(zip(reference.target.fields, reference.target, strict=True))
        return _as_read(kinds.get(name))


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, reference: Reference, pointer: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    place = cgutils.gep_inbounds(builder, pointer, 0, index)
    return _read(context, builder, reference.target[index], place)


@intrinsic
def _by_reference(typing: Any, arguments: Any) -> Any:
    """Put a tuple of arguments on the stack, and return it with references to its named tuples.

    LLVM is told that their fields never change, so only a function that is not inlined into the
    caller may read them.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _read(context, builder, arguments, cgutils.alloca_once_value(builder, values[0]))

    return _as_read(arguments)(arguments), lower


by_reference: Any = _by_reference  # callers omit its first argument

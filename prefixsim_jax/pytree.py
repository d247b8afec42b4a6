"""A base class that makes its subclasses pytrees."""

from collections.abc import Hashable
from typing import Any, ClassVar, Self

import jax


class Pytree:
    """Attributes named in `static` are compile-time constants; all others are children.

    Unflattening skips `__init__`, so constructors may validate, and no attribute is lost
    under `jit` for want of a declaration.
    """

    static: ClassVar[tuple[str, ...]] = ("n",)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], Any]:
        fields = vars(self)
        # A vocabulary fixes shapes, so it is a constant even where a subclass does not say so.
        static = {*self.static, *(["vocabulary"] * isinstance(fields.get("vocabulary"), int))}
        names = tuple(sorted(fields.keys() - static))
        constants = tuple((name, fields[name]) for name in sorted(fields.keys() & static))
        return [fields[name] for name in names], (names, constants)

    @classmethod
    def _unflatten(cls, layout: Any, children: Any) -> Self:
        names, constants = layout
        self = object.__new__(cls)
        vars(self).update(zip(names, children, strict=True), **dict(constants))
        return self

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in vars(self).items())})"


class _Held(Pytree):
    """A user's pytree, with the leaves that cannot be traced set aside as constants."""

    static = ("structure", "constants")

    def __init__(self, arrays: list[Any], structure: Any, constants: tuple[Any, ...]) -> None:
        self.arrays, self.structure, self.constants = arrays, structure, constants


def hold(tree: Any, name: str, integers: bool = False) -> Any:
    """`tree` in a form that `jit` takes. With `integers`, Python ints and bools are constants."""
    leaves, structure = jax.tree.flatten(tree)
    numbers = (float, complex) if integers else (float, complex, int)
    fixed = {
        i: leaf
        for i, leaf in enumerate(leaves)
        if not (isinstance(leaf, numbers) or (hasattr(leaf, "dtype") and hasattr(leaf, "shape")))
    }
    for leaf in fixed.values():
        if not isinstance(leaf, Hashable):
            raise TypeError(f"a leaf of {name} must be an array or hashable, got {leaf!r:.60}")
    if not fixed:
        return tree
    arrays = [None if i in fixed else leaf for i, leaf in enumerate(leaves)]
    return _Held(arrays, structure, tuple((i, type(leaf), leaf) for i, leaf in fixed.items()))


def release(held: Any) -> Any:
    """The tree that was given to `hold`."""
    if not isinstance(held, _Held):
        return held
    fixed = {i: leaf for i, _, leaf in held.constants}
    return held.structure.unflatten(fixed.get(i, leaf) for i, leaf in enumerate(held.arrays))

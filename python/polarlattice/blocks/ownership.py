"""Keeping Python blocks alive for as long as their flowgraph, and no longer.

GNU Radio's C++ side holds no reference to a Python block, and crashes if one is collected. So a
block that is connected puts itself in the care of the flowgraph that connects it.
"""

import weakref
from collections.abc import Callable
from typing import Any

from gnuradio import gr

from . import compat

_ownerless: set["Owned"] = set()


class Owned:
    """Call `join_flowgraph` from `to_basic_block`, which every connect() goes through."""

    _owner: Callable[[], Any] | None = None

    def join_flowgraph(self) -> None:
        owner = compat.connecting_flowgraph()
        if owner is None:
            if self._owner is None:
                _ownerless.add(self)
            return
        if not isinstance(owner, gr.top_block | Owned):
            owner = _Proxy.of(owner)
        if owner is not self:
            vars(owner).setdefault("_polarlattice_blocks", set()).add(self)
            self._owner = weakref.ref(owner)
            _ownerless.discard(self)

    def top_block(self) -> Any:
        """The flowgraph that this is part of, or None if that is unknown."""
        owner = self._owner() if self._owner else None
        return owner.top_block() if isinstance(owner, Owned) else owner


class _Proxy(Owned):
    """Owns our blocks for a user's hierarchical block, which may itself be collected in use."""

    @classmethod
    def of(cls, hier_block: Any) -> "_Proxy":
        attributes = vars(hier_block)
        if "_polarlattice_proxy" not in attributes:
            proxy = attributes["_polarlattice_proxy"] = cls()
            _ownerless.add(proxy)  # until its block is seen to be connected
            plain = hier_block.to_basic_block

            def to_basic_block() -> Any:
                proxy.join_flowgraph()
                return plain()

            attributes["to_basic_block"] = to_basic_block
        return attributes["_polarlattice_proxy"]

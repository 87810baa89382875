"""Messages that travel as one, and how a gadget that knows only their parts gets those."""

from collections.abc import Iterator, Sequence

from gadgets.stream.gadget import Gadget


class Bundle:
    """Messages of one type, in `parts`, that a later gadget needs together."""

    parts: tuple[object, ...]

    def regrouped(self, outcomes: Sequence[Sequence[object]]) -> Iterator[object]:
        """What goes on, once a gadget has made `outcomes` of each part."""
        raise NotImplementedError


def must_open(gadget: Gadget, message: object) -> bool:
    """Whether `message` is a bundle, of which `gadget` handles only the parts."""
    return (
        isinstance(message, Bundle)
        and isinstance(message.parts[0], gadget.handles)
        and not {type(message), Bundle} & set(gadget.handles)
    )


def process_parts(gadget: Gadget, bundle: Bundle) -> Iterator[object]:
    """Pass the parts through `gadget` one by one."""
    return bundle.regrouped([list(gadget.process_batch([part]) or ()) for part in bundle.parts])

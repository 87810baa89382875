"""Shares a fixed amount of memory among scans: each waits for its part, or is refused."""

import threading
from collections.abc import Callable
from time import monotonic

from gadgets.errors import CsmriError
from gadgets.hosts.server.memory.sizes import in_words

#: Seconds for which smaller scans may pass one that waits. After that they queue behind it.
_OVERTAKING_SECONDS = 60.0


class BudgetError(CsmriError):
    """A scan cannot have the memory that it needs."""


class Budget:
    """The bytes that all claims together may hold."""

    def __init__(self, total: int) -> None:
        self.total = total
        self.changed = threading.Condition()
        #: Those that hold or await memory, oldest first.
        self.claims: list[Claim] = []


class Claim:
    """One scan's part of a budget. It only grows, until it is closed.

    Args:
        patience: the seconds that it may wait at a time.
        on_wait: called when a wait begins.
        check: called while it waits; what it raises ends the wait.
    """

    def __init__(
        self,
        budget: Budget,
        patience: float,
        on_wait: Callable[[], None] = lambda: None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self._budget, self._patience, self._on_wait, self._check = budget, patience, on_wait, check
        self.held = 0
        self._awaited, self._since = 0, 0.0
        self._closed = False

    def grow(self, needed: int, likely: int = 0, *, what: str = "the scan") -> None:
        """Hold at least `needed` bytes, waiting for other scans if that helps.

        Args:
            likely: further bytes that it may come to need. They are taken now, up to half of the
                budget, so that scans seldom have to wait for each other halfway.
        """
        budget = self._budget
        if needed <= self.held:
            return
        if needed > budget.total:
            raise BudgetError(
                f"{what} needs about {in_words(needed)} of memory, but the server has "
                f"{in_words(budget.total)} for all scans; send a smaller one, or raise --memory"
            )
        size = max(needed, min(needed + likely, budget.total // 2))
        with budget.changed:
            if self not in budget.claims and not self._closed:
                budget.claims.append(self)
            self._awaited, self._since = size, monotonic()
        try:
            if not self._take(0):
                self._awaited = needed if self.held else size
                self._on_wait()
                while not self._take(0.1):
                    self._check()
                    self._give_up_if_hopeless()
        finally:
            self._awaited = 0

    def close(self) -> None:
        """Give the memory back, and end a wait in another thread."""
        with self._budget.changed:
            self._closed = True
            if self in self._budget.claims:
                self._budget.claims.remove(self)
            self._budget.changed.notify_all()

    def _take(self, seconds: float) -> bool:
        with self._budget.changed:
            if not self._budget.changed.wait_for(lambda: self._closed or self._fits(), seconds):
                return False
            if self._closed:
                raise BudgetError("the scan has ended")
            self.held, self._awaited = self._awaited, 0
            return True

    def _fits(self) -> bool:
        claims = self._budget.claims
        others = sum(claim.held for claim in claims) - self.held
        # A scan that has begun never queues: those that wait need it to finish.
        behind = not self.held and any(
            claim._awaited and monotonic() - claim._since > _OVERTAKING_SECONDS
            for claim in claims[: claims.index(self)]
        )
        return others + self._awaited <= self._budget.total and not behind

    def _give_up_if_hopeless(self) -> None:
        with self._budget.changed:
            holders = [claim for claim in self._budget.claims if claim.held]
            stuck = all(claim._awaited and not claim._fits() for claim in holders)
        if stuck and holders[-1:] == [self]:  # All wait for each other, so the youngest goes.
            raise BudgetError(
                "the scan grew past what its header announced, and other scans hold the rest of "
                "the server's memory; send it again, or raise --memory"
            )
        if monotonic() - self._since > self._patience:
            raise BudgetError(
                f"other scans held the server's memory for {self._patience:g} s; send the scan "
                "again later, or raise --memory"
            )

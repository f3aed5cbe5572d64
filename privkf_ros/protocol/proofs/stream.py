"""A journal travels as one stream of bytes. What the query lacks of it is sent again."""

from collections import deque
from collections.abc import Iterator

from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links.messages import Excerpt, Receipt

# Past these, catching up would take the query longer than a new start of the filter does.
MAX_UNCONFIRMED_ENTRIES, MAX_UNCONFIRMED_BYTES = 1500, 2**24
_CONFIRM_EVERY = 100  # entries
_EXCERPT_BYTES = 48_000  # it has to fit an envelope
_MAX_EARLY = 256  # excerpts that wait for a gap before them to be filled
_LENGTH_BYTES = 4
_ALL_THERE_IS = 2**63


class JournalWriter:
    """The aggregator's end. It keeps all that the query has not confirmed."""

    def __init__(self, epoch: int, run: int) -> None:
        self._epoch, self._run = epoch, run
        self._kept = bytearray()
        self._start = self._sent = 0  # places in the stream: of what is kept, and of what is new
        self._ends: deque[int] = deque()  # of the kept entries

    def write(self, entry: bytes) -> None:
        self._kept += len(entry).to_bytes(_LENGTH_BYTES, "big") + entry
        self._ends.append(self._end)

    def check_size(self) -> None:
        if len(self._ends) > MAX_UNCONFIRMED_ENTRIES or len(self._kept) > MAX_UNCONFIRMED_BYTES:
            raise RejectedError("journal_full")

    def take_new(self) -> list[Excerpt]:
        starts, self._sent = range(self._sent, self._end, _EXCERPT_BYTES), self._end
        return [self._excerpt(start, self._end) for start in starts]

    def answer(self, receipt: Receipt) -> list[Excerpt]:
        """Forget what it confirms, and give the first of what it lacks."""
        if not self._start <= receipt.read <= self._sent:
            return []
        del self._kept[: receipt.read - self._start]
        self._start = receipt.read
        while self._ends and self._ends[0] <= receipt.read:
            self._ends.popleft()
        until = min(receipt.missing_until, self._sent)
        return [self._excerpt(receipt.read, until)] if receipt.read < until else []

    @property
    def _end(self) -> int:
        return self._start + len(self._kept)

    def _excerpt(self, start: int, until: int) -> Excerpt:
        end = min(until, start + _EXCERPT_BYTES)
        data = bytes(self._kept[start - self._start : end - self._start])
        return Excerpt(self._epoch, self._run, start, data)


class JournalReader:
    """The query's end. It gives each entry once, and in order."""

    def __init__(self, run: int) -> None:
        self.run = run
        self._read = 0
        self._unparsed = bytearray()
        self._early: dict[int, bytes] = {}  # by their starts
        self._unconfirmed = 0  # entries

    def add(self, excerpt: Excerpt) -> bool:
        """Tell whether it was news."""
        start, data = excerpt.start, excerpt.data
        if start + len(data) <= self._read or len(self._early.get(start, b"")) >= len(data):
            return False
        self._early[start] = data
        for start in sorted(self._early):
            if start > self._read:
                break
            news = self._early.pop(start)[self._read - start :]
            self._unparsed += news
            self._read += len(news)
        if len(self._early) > _MAX_EARLY:
            del self._early[max(self._early)]
        return True

    def take_entries(self) -> Iterator[bytes]:
        while len(self._unparsed) >= _LENGTH_BYTES:
            end = _LENGTH_BYTES + int.from_bytes(self._unparsed[:_LENGTH_BYTES], "big")
            if end > MAX_UNCONFIRMED_BYTES:
                raise RejectedError("journal_full")
            if end > len(self._unparsed):
                return
            entry = bytes(self._unparsed[_LENGTH_BYTES:end])
            del self._unparsed[:end]
            self._unconfirmed += 1
            yield entry

    @property
    def is_receipt_due(self) -> bool:
        return bool(self._early) or self._unconfirmed >= _CONFIRM_EVERY

    def receipt(self, *, lacks_more: bool = False) -> Receipt:
        """Ask for the first gap; or, if it `lacks_more`, for whatever follows."""
        self._unconfirmed = 0
        missing_until = min(self._early, default=_ALL_THERE_IS if lacks_more else 0)
        return Receipt(self.run, self._read, missing_until)

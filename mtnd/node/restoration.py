"""Makes the first start from a backup safe, however the backup was put in place."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress

from mtnd.dispatch.alerts import AlertKey
from mtnd.formatting import rfc3339
from mtnd.mtn import to_mtn_time
from mtnd.node.alerting import Alerting
from mtnd.node.context import NodeContext
from mtnd.node.unit_of_work import UnitOfWork
from mtnd.storage import log_files

# More than a node can record, so the jump passes every `seq` and alert id issued since.
SEQS_PER_SECOND = 100_000

# An id further ahead of the clock than this was chosen by a CAD, not counted by us.
_MAX_LEAD = 7 * 86400


def resume_after_restore(work: UnitOfWork, alerting: Alerting) -> None:
    """Call it before the first commit, which then stores all of this or none."""
    taken = work.state.backup_time
    if taken is None:
        return
    context = work.context
    work.reader.last_seq += math.ceil(max(context.now() - taken, 1)) * SEQS_PER_SECOND
    now = to_mtn_time(context.now())
    last_id = max([now, *(n for n in _ids_logged_since(context, taken) if n < now + _MAX_LEAD)])

    def step() -> None:
        latest = max(last_id, work.state.last_incident_time)
        work.change_state(backup_time=None, last_incident_time=latest)
        alerting.raise_alert(
            AlertKey("restored"),
            f"This node was restored from a backup of {rfc3339(taken)}, and knows nothing later. "
            "Check open incidents against the day logs and with the other agencies",
        )

    work.submit(step)


def _ids_logged_since(context: NodeContext, time: float) -> Iterator[int]:
    """A burst of requests runs the ids ahead of the clock, and only the logs remember how far."""
    request = re.compile(rb"MI0[16]%b([0-9]{10})" % context.agency.encode())
    with suppress(OSError):
        logs = context.config.log_folder.glob("mc????.log")
        since = max(time - 1, context.now() - _MAX_LEAD)
        for log in [log for log in logs if log_files.last_written(log) >= since]:
            yield from (int(found[1]) for found in request.finditer(log.read_bytes()))

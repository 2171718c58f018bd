"""What a mix does: delay packets, refuse replays, and notice when loops go missing."""

from ._chain_watch import ChainWatch
from ._disciplines import DELAY_CAP_IN_MEANS, Exponential, Pool, discipline_of
from ._keyring import EpochKeys, Keyring, key_epoch_at, key_epoch_in_use
from ._signed_keys import is_own_key, is_signed, sign_key
from ._timetable import ANSWER_WAIT_S, LATEST_S, Timetable
from ._watch import LoopOutcome, LoopWatch, Suspect

"""What a mix does: delay packets, refuse replays, and notice when loops go missing."""

from ._disciplines import DELAY_CAP_IN_MEANS, Exponential, Pool, discipline_of
from ._keyring import EpochKeys, Keyring, key_epoch_at, key_epoch_in_use
from ._pools import Pools
from ._signed_keys import is_own_key, is_signed, sign_key
from ._watch import LoopOutcome, LoopWatch, Suspect

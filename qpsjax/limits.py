"""The sizes within which every count is exact."""

MIN_PORTS = 2
MAX_PORTS = 1024
MAX_REPLICAS = 2**20
MAX_ROUNDS = 1024
MAX_WINDOW = 32  # a port's bookings are the bits of one word
MAX_SPEEDUP = 8
MAX_SPEEDUP_DENOMINATOR = 2**15  # its square must fit the slot clock
MAX_BURST = 65536
MAX_PACKETS_AT_ONCE = 2**16  # that a user's arrivals bring to one VOQ in one slot
MAX_PERIOD = 2**24  # slots; a run needs 32 periods at least
MAX_HOLD = 2**20  # slots of a frame, or of a reconfiguration

# Per replica: the slot clock is a 32-bit integer.
MAX_SLOTS = 2**31 - 1

# Packets waiting at one input. It leaves 11 bits beside a VOQ length for the tie-break.
MAX_INPUT_BACKLOG = 2**21 - 1

MAX_MESSAGE = MAX_INPUT_BACKLOG  # packets


def most_packets_in_messages(ports: int) -> int:
    """At one input. They need no bits for a tie-break, but the whole switch's must fit a word."""
    return min(2**25, 2**31 // ports) - 1


MAX_CHAIN_STATES = 64
MAX_PACKETS_PER_STATE = 64

# One VOQ of a matrix given to `match`: MWM's prices need two spare bits.
MAX_MATCH_LENGTH = 2**29

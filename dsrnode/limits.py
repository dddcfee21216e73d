"""Every limit on what a peer, a client or a file may ask of a node."""

from typing import Final

KIB: Final = 1024
MIB: Final = 1024 * KIB

# Links
CHUNK_BYTES: Final = 256 * KIB  # payload of one frame at most; longer messages are cut
LEAD_CHUNK_BYTES: Final = 48 * KIB  # a message's first: 6 s at 64 kbit/s, so no silence of 10 s
SMALLEST_CHUNK_BYTES: Final = 4 * KIB  # until a wire has shown its speed: 0.5 s at 64 kbit/s
FRAME_BYTES: Final = CHUNK_BYTES + KIB  # a longer frame is dropped and counted
SOCKET_FRAME_BYTES: Final = 2 * MIB  # past this, ZeroMQ cuts the connection without reading it
SOCKET_QUEUE_FRAMES: Final = 64  # read by ZeroMQ and not yet by the node, per connection
MESSAGE_BYTES: Final = 256 * MIB  # one reassembled message, and so any array a peer may announce
WINDOW_BYTES: Final = 4 * MIB  # sent and not yet acknowledged, per link
WINDOW_FRAMES: Final = 256
SEND_QUEUE_BYTES: Final = 8 * MIB  # a method's send waits while more than this is queued
INBOX_BYTES: Final = 2 * MESSAGE_BYTES  # received and not yet read, per link

# Messages
NESTING_DEPTH: Final = 16
CONTAINER_ITEMS: Final = 1_000_000  # lists, maps and their entries in one message
TEXT_BYTES: Final = 64 * KIB
ARRAY_DIMENSIONS: Final = 4

# Nodes
NODES: Final = 10_000
LOCAL_NODES: Final = 128  # processes that `solve` starts
NAME_CHARACTERS: Final = 63
WAITING_JOBS: Final = 64  # per node
CLIENTS: Final = 128  # per node
REMEMBERED_JOBS: Final = 50  # what `status` and the live view list
REMEMBERED_ITERATIONS: Final = 500
QUEUED_FRAMES: Final = 64  # fed to a node, or solved and not yet read by a follower in Python
FRAME_NUMBER: Final = 2**53 - 1  # the largest that every reader of JSON holds exactly
REPLAYED_FRAMES: Final = 100_000  # columns of b, whose figures must all fit one message
FEED_LINE_BYTES: Final = 64 * MIB
AUDIT_FILE_BYTES: Final = 4 * MIB  # several hundred jobs
AUDIT_FILES: Final = 8

# Files
CONFIG_BYTES: Final = 1 * MIB
NETWORK_FILE_BYTES: Final = 8 * MIB  # ample for the most nodes
TOPOLOGY_BYTES: Final = 32 * MIB
TEXT_DATA_BYTES: Final = 1024 * MIB  # a text or compressed data file, once unpacked
TRACE_BYTES: Final = 256 * MIB
TOPOLOGY_LINKS: Final = 1_000_000
FAULTS: Final = 10_000  # in one plan, once random ones are drawn
MAGNITUDE: Final = 1e50  # the largest entry of A, and of b, lies between its inverse and it
COLUMNS: Final = MESSAGE_BYTES // 16 - KIB  # one complex vector must fit in a message

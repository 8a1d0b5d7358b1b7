"""What the daemon takes in before it refuses. Each is set well above real use."""

CONFIG_BYTES = 2_000_000
CONFIG_NESTING = 16
DEVICES = 4096
BUSES = 256

SCHEDULE_BYTES = 5_000_000
SCHEDULE_UNPACKED_BYTES = 20_000_000
SCHEDULE_CELLS = 2_000_000

PAYLOAD_BYTES = 8192
PAYLOAD_NESTING = 8
NOTE_CHARACTERS = 500
COMMANDS_PER_SECOND = 200
COMMAND_BURST = 2 * DEVICES
"""Enough for a script that addresses every device of a full site twice."""
QUEUED_COMMANDS = 64
"""For each device."""
COMMAND_SECONDS = 5.0
"""A command that has waited this long for its device is refused."""
REMEMBERED_TRANSACTIONS = 4096
TRANSACTION_SECONDS = 600.0

UNSAVED_EVENTS = 20_000
"""Kept in memory while the disk cannot be written."""
SEQ_JUMP = 100_000
"""The least by which `seq` jumps when the journal may have lost its latest events."""

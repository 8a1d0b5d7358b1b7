"""What the daemon takes in before it refuses. Each is set well above real use."""

CONFIG_BYTES = 2_000_000
CONFIG_NESTING = 16
CONFIG_TABLES = 100_000
"""Tables and lists. Each dot in a heading or a key counts as one."""
CONFIG_ENTRIES = 10_000
"""In one table or list."""
CONFIG_KEY_CHARACTERS = 1000
CONFIG_DEFAULTS_BYTES = 10_000_000
"""The size of `[defaults]`, times the number of devices."""
CONFIG_MISTAKES = 20_000
DEVICES = 4096
BUSES = 256

SCHEDULE_BYTES = 5_000_000
SCHEDULE_UNPACKED_BYTES = 20_000_000
SCHEDULE_XML_ELEMENTS = 2_000_000
SCHEDULE_CELL_CHARACTERS = 131_072
"""As in Python's CSV reader."""
SCHEDULE_COLUMNS = 16_384
SCHEDULE_CELLS = 2_000_000
"""Empty ones too. This and the rest are for the one sheet that is imported."""
SCHEDULE_FILLED_CELLS = 250_000
SCHEDULE_FILLED_COLUMNS = 1000
SCHEDULE_CHARACTERS = 5_000_000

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

PAGE_EVENTS = 250
"""In one page of history. That is about 100 kB, which every broker takes."""

"""Limits on what is read. Each is far above real use, so that a damaged file fails quickly."""

FILES = 10_000  # in one recording
FOLDER_ENTRIES = 200_000  # searched for them
TABLE_BYTES = 4 << 30  # of a text table, or of a workbook once unpacked
TABLE_ROWS = 20_000_000
TABLE_COLUMNS = 16_384
LINE_CHARACTERS = 1 << 20
CELL_LINES = 20  # of one quoted cell
AEM_BYTES = 512 << 20
TITLE_ROWS = 1_000  # above the header
SHARED_TEXT_BYTES = 256 << 20  # each part of a workbook, other than a sheet, once unpacked
ZIP_RATIO = 200  # of a gzip or zip file, or a part of a workbook, to its packed size
ZIP_FREE_BYTES = 16 << 20  # up to which any ratio passes
RECORD_BYTES = 1 << 30  # one message or one chunk of a bag, once unpacked
UNPACKED_RATIO = 2_000  # of a compressed bag file to its packed size
DEFINITION_CHARACTERS = 256 << 10  # of one message type with all that it uses
MESSAGE_DEPTH = 32
MESSAGE_FIELDS = 100_000  # ahead of the wanted one, counting each element of a list of messages

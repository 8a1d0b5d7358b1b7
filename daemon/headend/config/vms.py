"""The `[onvif]` and `[outputs.NAME]` tables."""

from headend.schema import Table


class OnvifConfig(Table):
    pass


class OutputConfig(Table):
    pass

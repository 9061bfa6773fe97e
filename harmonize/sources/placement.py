"""Give channels with a cap's own names the nearest 10-05 sites."""


def place_channels(contents, unknown, sites, cap):
    return {}, []

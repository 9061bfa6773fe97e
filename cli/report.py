"""``harmonize report``."""

import click

from .options import cache_option, json_option, output_option, overwrite_option, store_argument
from .output import print_json, say


@click.command()
@store_argument
@output_option("The HTML page to write. An earlier report there is replaced.", required=False)
@overwrite_option
@cache_option
@json_option
def report(
    store: str, output: str | None, overwrite: bool, cache: str | None, as_json: bool
) -> None:
    """Check a corpus for signs of trouble, and draw it on one page.

    Warns of swapped hands, odd amplitudes, noisy electrodes and more. Reads every trial once.

    \b
    Example:
      harmonize report corpus.zarr -o report.html
    """
    if output is None and not as_json:
        raise click.UsageError("Name the page with -o report.html, or ask for --json.")
    import harmonize
    from harmonize.report import page

    found = page.report(harmonize.open_corpus(store, cache=cache), output, overwrite=overwrite)
    if as_json:
        print_json(found)
        return
    for first, *others in page.by_kind(found["warnings"]):
        say(f"{'Likely fault' if first['severity'] == 'fault' else 'Caution'}: {first['title']}")
        for warning in (first, *others):
            say(f"  {warning['source']}: {warning['message']}")
        say(f"  {first['advice']}\n" if first["advice"] else "")
    count = len(found["warnings"])
    say(f"Wrote {output}, with {count or 'no'} warning{'s' * (count != 1)}.")

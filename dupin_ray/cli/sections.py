"""The sections into which --help sorts the options of `detect`, and of the commands that share them."""

import click

# An option goes by its long flag. --help keeps the order of the sections, and of the flags in each.
SECTIONS = {
    "What to find": "--metric --top",
    "Fraud rings, with --metric surprise": "--history --shared --lenses",
    "Densest subgraphs, with the other metrics": "--k --directed --vertices --epsilon --pruning --refine --gap",
    "Columns": "--source --target --bipartite --time --amount --currency --weight --absolute --row-id --column",
    "Rows to keep": "--since --until --where --skip-bad-rows",
    "Reading text": "--header --delimiter --encoding --decimal --date-order",
    "What you know of the accounts": "--benign --known --names --cases",
    "Results": "--output --overwrite --report --transactions --evidence --accounts --notify --json",
    "Cluster and storage": "--workers --threads --address --wait --retries --endpoint-url",
    "General": "--config --quiet --help",
}


class SectionedCommand(click.Command):
    """A command whose --help has the options in SECTIONS. Any others are the command's own, and come first."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        entries = {}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (entry := parameter.get_help_record(ctx)):
                entries[max(parameter.opts, key=len)] = entry
        shared = {
            title: [entries.pop(flag) for flag in flags.split() if flag in entries] for title, flags in SECTIONS.items()
        }
        for title, section in {"Options": list(entries.values()), **shared}.items():
            if section:
                with formatter.section(title):
                    formatter.write_dl(section)

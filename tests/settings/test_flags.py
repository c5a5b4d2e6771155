import click
from click.testing import CliRunner

from stream_app.cli.options import with_settings


def test_a_switch_is_a_bare_flag_and_create_topics_still_takes_a_value():
    @click.command()
    @click.argument("file")
    @with_settings("forecast_speeds")
    def command(settings, file):
        click.echo(f"{settings.forecast_speeds} {settings.create_topics}")

    def run(*words, **env):
        return CliRunner().invoke(command, words, env=env).output.split()

    assert run("a.csv") == ["False", "True"]
    assert run("--forecast-speeds", "a.csv", "--create-topics", "false") == ["True", "False"]
    assert run("a.csv", ROADCAST_FORECAST_SPEEDS="true") == ["True", "True"]

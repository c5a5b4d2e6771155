"""Write the dashboards. From the repository's root: python -m deploy.grafana.generate"""

from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.service import health, quality, sensor
from deploy.grafana.traffic import accuracy, forecast, network, road

FOLDER = Path(__file__).parent / "dashboards"


def files() -> dict[str, str]:
    encoder = JSONEncoder(sort_keys=True, indent=1)
    texts = {}
    for make in (health, quality, sensor, forecast, road, network, accuracy):
        built = make().build()
        for number, panel in enumerate(built.panels, 1):
            panel.id_val = number
        texts[f"{make.__name__}.json"] = encoder.encode(built) + "\n"
    return texts


if __name__ == "__main__":
    for name, text in files().items():
        (FOLDER / name).write_text(text)

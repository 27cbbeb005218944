"""Make the README's picture from the demo's bulletin. It needs Chromium."""

import subprocess
import sys
import tempfile
from pathlib import Path

with tempfile.TemporaryDirectory() as folder:
    subprocess.run([sys.executable, "-m", "surveymill", "demo", f"{folder}/demo"], check=True)
    bulletin = max(Path(folder).glob("demo/home/releases/import-prices/*/v1/bulletin.html"))
    picture = Path(__file__).with_name("bulletin.png").absolute()
    options = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1200,1060"]
    subprocess.run(["chromium", *options, f"--screenshot={picture}", bulletin.as_uri()], check=True)

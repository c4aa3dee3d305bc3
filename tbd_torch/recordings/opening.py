"""Opening a recording as the keys of conf/reading.yaml say."""

from collections.abc import Mapping
from typing import Any

from tbd_torch.recordings.recording import Recording, open_recording, read_times


def open_configured(source: Any, config: Mapping[str, Any]) -> Recording:
    keys = config["recording"]
    chosen = {key: keys[key] for key in ("dataset", "axes", "channel", "start", "stop")}
    recording = open_recording(source, **chosen)
    try:
        if keys["times"] is not None:
            recording.times = read_times(keys["times"], recording)
    except BaseException:
        recording.close()
        raise
    return recording

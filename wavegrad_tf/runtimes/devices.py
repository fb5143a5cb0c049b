"""What the work runs on, and whether a GPU is being missed."""

import os
from pathlib import Path
from typing import Any

from wavegrad_tf.core.errors import warn

PCI_DEVICES = Path("/sys/bus/pci/devices")
WSL_DRIVER = Path("/usr/lib/wsl/lib/libcuda.so.1")
_NVIDIA, _DISPLAY_CLASS = "0x10de", "0x03"


def describe_devices(strategy: Any = None) -> str:
    """TensorFlow's, such as `2 GPUs (NVIDIA L4)`. Warns of an NVIDIA card that it cannot use."""
    import tensorflow as tf

    gpus, replicas = tf.config.get_visible_devices("GPU"), 1
    kind = "GPU" if gpus else "CPU"
    if strategy is not None and (replicas := strategy.num_replicas_in_sync) > 1:
        kind = tf.DeviceSpec.from_string(strategy.extended.worker_devices[0]).device_type
    if kind == "CPU" and _has_nvidia_card():
        warn(
            "this machine has an NVIDIA card, but TensorFlow does not use it; check the driver "
            'with nvidia-smi, and install the extra `gpu`, as in pip install ".[gpu]"'
        )
    details = map(
        tf.config.experimental.get_device_details, gpus[:replicas] if kind == "GPU" else []
    )
    names = dict.fromkeys(device.get("device_name", "unnamed") for device in details)
    count = f"{replicas} {kind}s" if replicas > 1 else f"the {kind}"
    return f"{count} ({', '.join(names)})" if names else count


def _has_nvidia_card() -> bool:
    """Asks the bus, which knows even without a driver. One that was hidden does not count."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        return False
    try:
        return WSL_DRIVER.exists() or any(
            vendor.read_text().startswith(_NVIDIA)
            and vendor.with_name("class").read_text().startswith(_DISPLAY_CLASS)
            for vendor in PCI_DEVICES.glob("*/vendor")
        )
    except OSError:
        return False

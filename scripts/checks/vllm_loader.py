"""Loads a model with vLLM's own code on a CPU, in an environment from scripts/tools/vllm-env.

vLLM parses the config, chooses each layer's method and loads every tensor. No kernel is chosen or
run, so this shows nothing of a GPU.
"""

import gc
import importlib
import os
import tempfile
import types
from pathlib import Path
from typing import Any

os.environ.update(
    DO_NOT_TRACK="1",
    GLOO_SOCKET_IFNAME="lo",
    OTEL_SDK_DISABLED="true",
    TORCHDYNAMO_DISABLE="1",
    VLLM_CPU_KVCACHE_SPACE="1",
    VLLM_HOST_IP="127.0.0.1",
    VLLM_LOGGING_LEVEL="CRITICAL",
    VLLM_NO_USAGE_STATS="1",
    VLLM_TARGET_DEVICE="cpu",
)

import torch
from vllm import distributed
from vllm.config import set_current_vllm_config
from vllm.engine.arg_utils import EngineArgs
from vllm.model_executor.layers.fused_moe.oracle import fp8, mxfp4, nvfp4
from vllm.model_executor.model_loader import base_loader, get_model
from vllm.model_executor.models import registry
from vllm.platforms import current_platform

LINEAR = "compressed_tensors.schemes.compressed_tensors_"
EXPERTS = "compressed_tensors.compressed_tensors_moe.compressed_tensors_moe_"
SCHEMES = ["w8a8_fp8", "w8a8_mxfp8", "w4a4_mxfp4", "w4a4_nvfp4"]
METHODS = [
    "fp8",
    "mxfp4",
    f"{LINEAR}w8a16_fp8",
    *(a + b for a in (LINEAR, EXPERTS) for b in SCHEMES),
]
# Some are served by vLLM's own code, and some by that of transformers with vLLM's layers.
ARCHITECTURES: list[str] = [
    *registry._TEXT_GENERATION_MODELS,
    *(it for it in registry._TRANSFORMERS_SUPPORTED_MODELS if it.endswith("ForCausalLM")),
]


class NoKernel:
    def __init__(self, *_: object, **__: object) -> None:
        self.config = types.SimpleNamespace()

    def input_quant_key(self) -> None:
        return None


def leave_out_kernels() -> None:
    for method in METHODS:
        module = importlib.import_module(f"vllm.model_executor.layers.quantization.{method}")
        for name in dir(module):
            if name.startswith("init_") and name.endswith("_kernel"):
                setattr(module, name, NoKernel)
            elif name.startswith("select_") and name.endswith("moe_backend"):
                backends = nvfp4.NvFp4MoeBackend if "nvfp4" in name else fp8.Fp8MoeBackend
                backends = mxfp4.Mxfp4MoeBackend if method == "mxfp4" else backends
                setattr(module, name, lambda *_, it=backends.MARLIN, **__: (it, None))

    def configure(_: object, config: Any) -> None:
        config.parallel_config.worker_cls = "vllm.v1.worker.cpu_worker.CPUWorker"
        config.cache_config.block_size = 128

    type(current_platform).check_and_update_config = classmethod(configure)
    base_loader.process_weights_after_loading = lambda *_, **__: None
    registry._run_in_subprocess = lambda call: call()
    # vLLM collects garbage for each model, which would go through all that has been imported.
    gc.freeze()


def load(folder: Path) -> dict[str, Any]:
    """The parameters of the model, as they were loaded."""
    config = EngineArgs(
        model=str(folder),
        enforce_eager=True,
        max_model_len=128,
        dtype="bfloat16",
        skip_tokenizer_init=True,
        use_tqdm_on_load=False,
        distributed_executor_backend="uni",
    ).create_engine_config()
    with set_current_vllm_config(config):
        if not torch.distributed.is_initialized():
            meeting = f"file://{tempfile.mkdtemp()}/meeting"
            distributed.init_distributed_environment(1, 0, meeting, 0, "gloo")
        # The groups depend on whether the model has experts.
        distributed.destroy_model_parallel()
        distributed.ensure_model_parallel_initialized(1, 1)
        return {name: it.data for name, it in get_model(vllm_config=config).named_parameters()}


leave_out_kernels()

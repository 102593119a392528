"""The networks' layers in PyTorch, their training loop, and export to the form that the package runs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from ecgfeat.delineation.network import LANES


class Layer(nn.Module):
    """Convolution, batch norm and ReLU, added to its input when the widths agree; or, as a head, linear."""

    def __init__(self, inputs: int, outputs: int, taps: int = 3, dilation: int = 1, is_head: bool = False) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(inputs, outputs, taps, padding=taps // 2 * dilation, dilation=dilation)
        self.norm = None if is_head else nn.BatchNorm1d(outputs)
        self.is_residual = inputs == outputs and not is_head

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        y = self.convolution(x)
        if self.norm is None:
            return y
        y = torch.relu(self.norm(y))
        return x + y if self.is_residual else y


def export(name: str, layers: Sequence[Layer]) -> dict[str, Any]:
    """Arrays for `ecgfeat.delineation.network.load_stack`, with batch norm folded in."""
    arrays, layout = {}, []
    for index, layer in enumerate(layers):
        convolution = layer.convolution
        if layer.norm is not None:
            convolution = nn.utils.fuse_conv_bn_eval(convolution.eval(), layer.norm.eval())
        padding = (0, -convolution.out_channels % LANES)
        weights = convolution.weight.detach().numpy().transpose(2, 1, 0)
        arrays[f"{name}.{index}.weights"] = np.pad(weights, [(0, 0), (0, 0), padding]).astype(np.float16)
        arrays[f"{name}.{index}.bias"] = np.pad(convolution.bias.detach().numpy(), padding)
        layout.append((convolution.dilation[0], layer.norm is not None, layer.is_residual))
    return {**arrays, f"{name}.layout": np.array(layout)}


def train(
    model: nn.Module,
    batch_loss: Callable[[], torch.Tensor],
    steps: int,
    rate: float,
    decay: float,
    verbose: bool = True,
) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    optimiser = torch.optim.AdamW(model.parameters(), rate, weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=steps, pct_start=0.1)
    losses = []
    for step in range(1, steps + 1):
        loss = batch_loss()
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(model.parameters(), 2.0)
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        if verbose and step % (steps // 10) == 0:
            print(f"step {step}: loss {np.mean(losses[-steps // 10 :]):.4f}", flush=True)
    model.eval()

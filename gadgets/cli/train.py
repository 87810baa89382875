"""`csmri train`: make network weights from magnitude images."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gadgets.compute.naming import DeviceProperty
from gadgets.errors import InputError


class Recipe(StrEnum):
    denoiser = "denoiser"
    default = "default"
    real_valued = "real_valued"
    ircnn = "ircnn"
    rician = "rician"
    temporal = "temporal"


def train(
    images: Annotated[
        list[Path], typer.Argument(help="Files or folders of NPZ, NPY, NIfTI, DICOM or PNG images.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The .safetensors file to write.")],
    recipe: Annotated[
        Recipe,
        typer.Option(
            help="Which shipped network to make. denoiser is the quick first stage from which "
            "default, real_valued and rician are best started."
        ),
    ] = Recipe.default,
    steps: Annotated[int, typer.Option(min=1, help="Optimiser steps.")] = 10_000,
    start: Annotated[str, typer.Option(help="Weights to start from: a name or a file.")] = "",
    rate: Annotated[float, typer.Option(min=1e-6, max=0.1, help="Peak learning rate.")] = 0.003,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Seed of every random choice.")] = 0,
    checkpoint_steps: Annotated[int, typer.Option(min=1, help="Steps between checkpoints.")] = 250,
    device: Annotated[str, typer.Option(help="auto, cpu, cuda or cuda:N.")] = "auto",
    bfloat16: Annotated[
        bool,
        typer.Option(
            "--bfloat16", help="Run the layers in bfloat16: faster only where the device has it."
        ),
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing output.")] = False,
) -> None:
    """Train a network on magnitude images.

    A checkpoint is kept beside the output. Repeat an interrupted command to resume it.
    """
    if output.is_dir() or not output.parent.is_dir():
        raise InputError(f"cannot write {output}; give a file in a folder that exists")
    if output.exists() and not force:
        raise InputError(f"{output} exists; give --force to replace it")
    device = DeviceProperty("", name="--device").parse(device)

    import torch
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from gadgets.compute.devices import choose_device
    from gadgets.tools.training.cine.films import Films
    from gadgets.tools.training.pictures import Pictures, read_stacks
    from gadgets.tools.training.trainer import Plan, Trainer

    target = choose_device(device)
    torch.set_flush_denormal(True)  # vanishing gradients would slow a CPU tenfold
    pictures = Films(images) if recipe is Recipe.temporal else Pictures(read_stacks(images))
    plan = Plan(recipe.value, steps, seed, rate, start, checkpoint_steps, bfloat16)
    trainer = Trainer(plan, pictures, output, target)
    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    resumed = f", resuming at step {trainer.step}" if trainer.step else ""
    console.print(f"Training {recipe} on {len(pictures)} slices{resumed}")
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, disable=not console.is_terminal) as progress:
        task = progress.add_task("training", total=steps, completed=trainer.step)
        losses = []
        for loss in trainer.run():
            losses.append(loss)
            progress.advance(task)
            if trainer.step % checkpoint_steps == 0 or trainer.step == steps:
                console.print(f"step {trainer.step}/{steps}: loss {sum(losses) / len(losses):.3f}")
                losses.clear()
    console.print(f"Wrote {output}")

"""A fit at a glance."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jhawkes._util._promotion import usual_promotion
from jhawkes._util._table import printable
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.events._counts import Counts
from jhawkes.likelihood._evaluate import checked
from jhawkes.likelihood._matching import annotated_like
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._per_path import has_ratios_per_path
from jhawkes.plot import _binned, _checks, _model, _paths
from jhawkes.plot._common import model_and_batch, with_its_events

SIZE = (13, 7.5)
_MOST_TYPES_AS_CURVES = 2


@usual_promotion
def diagnostics(
    model: Process | Fit, events: Events | None = None, *, figure: Figure | None = None
) -> Figure:
    """Draw six panels: the compensator, the intensity, the kernel, and three residual checks.

    A batch is pooled, but for the intensity, which is of its longest member. `Counts` get five:
    their predictions, the kernel, and three checks of their own.

    Args:
        model: a process, or a `Fit`, which brings its own events.
        events: one realisation, or a batch, which is pooled. A `Fit` needs none.
        figure: an empty Matplotlib figure to draw on. By default a new one is made.

    Returns:
        The Matplotlib figure.

    Raises:
        InputError: if there are no events, or the model does not suit them.

    Examples:
        >>> import jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=0.5, decay=1.0))
        >>> events = jh.Events([1, 2, 4], end=5)
        >>> [ax.get_title() for ax in jh.plot.diagnostics(model, events).axes[:3]]
        ['Events and compensator', 'Intensity', 'Kernel']
    """
    process, given = with_its_events(model, events)
    if isinstance(given, Counts):
        checked(process, given)
        _of_the_kernel(model, process, _binned.checks(process, given, figure := _new(figure)))
        return figure
    process, events = model_and_batch(model, events)
    path = int(np.argmax(events.count))
    one = events[path] if events._data.batched else events
    whose = f" of path {printable(events.ids[path]) if events.ids else path}" * (one is not events)
    # A member on its own would start a weekly baseline afresh.
    its_model = (annotated_like(process, events) if events._anchor else process).of_path(path)
    figure = _new(figure)
    top, bottom = figure.subplots(2, 3)
    _checks.compensator(process, events, ax=top[0]).set_title("Events and compensator")
    _paths.intensity(its_model, one, ax=top[1], expected=False)
    top[1].set_title(f"Intensity{whose:.40}", parse_math=False)
    model = its_model if has_ratios_per_path(process) else model
    if process._kernel is None:
        _paths.raster(events, ax=top[2]).set_title("Events")
    else:
        _of_the_kernel(model, process, top[2])
    _checks.qq(process, events, ax=bottom[0]).set_title("Are the gaps exponential?")
    _checks.gaps(process, events, ax=bottom[1]).set_title("Are they independent?")
    _checks.band(process, events, ax=bottom[2]).set_title("Is the rate right throughout?")
    return figure


def _new(figure: Figure | None) -> Figure:
    if figure is not None:
        return figure
    import matplotlib.pyplot as plt

    return plt.figure(figsize=SIZE, layout="constrained")


def _of_the_kernel(model: Process | Fit, process: Process, ax: Axes) -> None:
    if process._kernel is None:
        ax.set_axis_off()
    elif process.n_types > _MOST_TYPES_AS_CURVES and not process._without_branching:
        _model.branching_matrix(model, ax=ax).set_title("Branching matrix")
    else:
        _model.kernel(model, ax=ax).set_title("Kernel")

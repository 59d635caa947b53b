"""Regenerate the table of critical values for F that the package ships. It takes a few minutes."""

from pathlib import Path

from marketlab.selection import critical_values as source

lines = [",".join(["instruments", "rho", *source.COLUMNS])]
for instruments in range(1, source.TABULATED + 1):
    for rho in source.RHOS:
        values = source.simulate(instruments, rho, draws=2**17)
        lines.append(",".join([str(instruments), f"{rho:.2f}", *(f"{v:.4g}" for v in values)]))
Path(source.__file__).with_suffix(".csv").write_text("\n".join(lines) + "\n")

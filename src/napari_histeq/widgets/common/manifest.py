"""The text of napari.yaml, which lists a widget for every method in the catalogue."""

import json
from typing import Any

from napari_histeq.core import METHODS
from napari_histeq.core.spec.catalogue import Family
from napari_histeq.samples import SAMPLES

PLUGIN = "napari-histeq"
DISPLAY_NAME = "Histogram Equalization"

# Command id: (name in menus, class, menu).
PANELS = {
    "enhance": ("Enhance", "enhance.enhance:EnhanceWidget", "filter"),
    "compare": ("Compare", "compare.compare:CompareWidget", "visualize"),
    "histogram": ("Histogram", "analysis.histogram:HistogramWidget", "visualize"),
    "metrics": ("Metrics", "analysis.metrics:MetricsWidget", "measure"),
    "batch": ("Batch", "batch:BatchWidget", "filter"),
}


# Scanners name DICOM slices IM1, I20 or 1.2.840…17. These patterns must not match a TIFF or PNG.
READER_PATTERNS = ["*.dcm", "*.dicom", "*.ima", "*.nii", "*.nii.gz", "*.hdr", "*.img"]
READER_PATTERNS += ["*[0-9][0-9]", "[0-9]", "?[0-9]", "??[0-9]", "*.[0-9]"]
WRITTEN = [".ome.tif", ".tif", ".tiff", ".nii", ".nii.gz", ".zarr", ".png"]
# Of two writers for a suffix, npe2 picks the one with fewer layer types. Declaring a second
# type, which we then reject, leaves .tif and .png to napari unless our writer is requested.
WRITER_LAYER_TYPES = ["image+", "vectors?"]


def method_label(name: str) -> str:
    """Return a method's name in menus, such as "Gamma correction (gamma)"."""
    return f"{METHODS[name].title} ({name})"


def manifest_text() -> str:
    def entries(rows: list[dict[str, Any]], indent: int = 4) -> list[str]:
        return [
            " " * indent + ("  " if at else "- ") + f"{key}: {json.dumps(value)}"
            for row in rows
            for at, (key, value) in enumerate(row.items())
        ]

    widgets = {key: (title, f"widgets.{path}") for key, (title, path, _) in PANELS.items()}
    widgets |= {name: (method_label(name), f"widgets.enhance.methods:{name}") for name in METHODS}
    samples = {f"sample_{key}": (title, f"samples:{key}") for key, title in SAMPLES.items()}
    menus: dict[str, list[dict[str, str]]] = {}
    for key, (_, _, menu) in PANELS.items():
        menus.setdefault(f"napari/layers/{menu}", []).append({"command": f"{PLUGIN}.{key}"})
    menus["napari/layers/filter"].append({"submenu": "histeq_methods"})
    submenus = {f"histeq_{family.name.lower()}": family for family in Family}
    menus["histeq_methods"] = [{"submenu": key} for key in submenus]
    for key, family in submenus.items():
        members = (name for name, method in METHODS.items() if method.family is family)
        menus[key] = [{"command": f"{PLUGIN}.{name}"} for name in members]
    files = {
        "read": ("Open DICOM and NIfTI", "viewer.files.reader:get_reader"),
        "write": ("Save with geometry, channels and record", "viewer.files.writer:write_layers"),
    }
    commands = [
        {"id": f"{PLUGIN}.{key}", "title": title, "python_name": f"napari_histeq.{path}"}
        for key, (title, path) in (widgets | samples | files).items()
    ]
    lines = [
        "# Made by scripts/generate from the catalogue.",
        f"name: {PLUGIN}",
        f"display_name: {DISPLAY_NAME}",
        "visibility: public",
        'categories: ["Image Processing", "Visualization", "Measurement"]',
        "contributions:",
        "  commands:",
        *entries(commands),
        "  widgets:",
        *entries([{"command": f"{PLUGIN}.{k}", "display_name": v[0]} for k, v in widgets.items()]),
        "  sample_data:",
        *entries(
            [
                {"key": key, "display_name": title, "command": f"{PLUGIN}.sample_{key}"}
                for key, title in SAMPLES.items()
            ]
        ),
        "  readers:",
        *entries(
            [
                {
                    "command": f"{PLUGIN}.read",
                    "filename_patterns": READER_PATTERNS,
                    "accepts_directories": True,
                }
            ]
        ),
        "  writers:",
        *entries(
            [
                {
                    "command": f"{PLUGIN}.write",
                    "display_name": "with geometry and channels",
                    "layer_types": WRITER_LAYER_TYPES,
                    "filename_extensions": WRITTEN,
                }
            ]
        ),
        "  submenus:",
        *entries([{"id": "histeq_methods", "label": "Equalization methods"}]),
        *entries([{"id": key, "label": family.label} for key, family in submenus.items()]),
        "  menus:",
        *(line for menu, items in menus.items() for line in [f"    {menu}:", *entries(items, 6)]),
    ]
    return "\n".join(lines) + "\n"

"""The napari plugin. It uses the public interface alone, and only `panel` imports Qt."""

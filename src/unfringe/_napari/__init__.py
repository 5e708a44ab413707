"""The napari plugin. It uses the public interface alone."""

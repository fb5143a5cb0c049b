"""The weights that come with the package. `README.md` is their model card."""

"""The paper's listening test: making its pages, and scoring what the raters send back."""

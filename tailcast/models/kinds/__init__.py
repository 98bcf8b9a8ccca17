"""One module per kind of model. `tailcast.models.registry` lists them."""

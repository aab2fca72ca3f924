"""What a model is told. These types describe; they hold no population arithmetic and import no JAX."""

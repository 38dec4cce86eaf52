"""The physics between what is measured and what is asked. No model knows a primitive."""

"""The values of declared fields, as files write them."""

"""Strang splitting with Gauss transforms on a tensor grid."""

"""The models of Java Modelling Tools."""

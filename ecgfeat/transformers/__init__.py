"""The loop over recordings and the scikit-learn classes on it. Import them from `ecgfeat`."""

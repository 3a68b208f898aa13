"""Result files, checkpoints and exports."""

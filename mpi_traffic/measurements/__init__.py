"""Reading files as users save them: detector tables and profiles. It knows no case."""

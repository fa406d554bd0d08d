"""spa, the Stream Pattern Analyzer."""

"""Tables with a header row, from text or a workbook, and the times in their cells."""

//! MCPTT's XML documents.

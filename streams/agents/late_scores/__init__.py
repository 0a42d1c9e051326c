"""The baseline stands in for an outside scorer that is late, and each request still gets one feed."""

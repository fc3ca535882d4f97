"""S.C.S. CVS, CVS22 and CVA drives."""

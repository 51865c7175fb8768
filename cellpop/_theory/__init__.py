"""Wave speeds that follow from the equations, with no simulation."""

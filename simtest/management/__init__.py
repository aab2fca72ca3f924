"""The closed loop: assess, advise, fish, sample, and assess again."""

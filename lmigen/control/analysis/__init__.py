"""In: a set of plants and a controller. Out: margins and step figures, each either certified or sampled."""

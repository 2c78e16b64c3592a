"""One module for each reconstruction method.

In their objectives, y is the samples, A the encoding operator and x the images, of which xₜ is a
frame. x, the noise σ and every strength λ are in units of the brightest voxel.
"""

from . import dtv, ftvnnr, gfbs, gfbs_low_rank, kt_rpca, view_sharing, zero_filled

METHODS = {
    module.METHOD.id: module.METHOD
    for module in (gfbs_low_rank, gfbs, dtv, kt_rpca, ftvnnr, view_sharing, zero_filled)
}

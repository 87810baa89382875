"""From lines to k-space buffers.

`sorting` says where a line goes, `completion` whether an image is complete, and `references` which
calibration data serve it. `collector` joins the three. What depends on how k-space is traversed is
behind `layout`. Only the last step, which makes the buffer, needs torch.
"""

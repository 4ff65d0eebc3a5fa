"""SeBRe (Iqbal et al., 2019): torchvision's Mask R-CNN, on a ResNet with a feature pyramid."""

from torch import nn
from torchvision import models
from torchvision.models.detection import MaskRCNN
from torchvision.models.detection.anchor_utils import AnchorGenerator
from torchvision.models.detection.backbone_utils import BackboneWithFPN
from torchvision.models.detection.faster_rcnn import FastRCNNPredictor, TwoMLPHead
from torchvision.models.detection.mask_rcnn import MaskRCNNHeads, MaskRCNNPredictor

_ANCHOR_SHARES = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)  # of the window
_BOX_CELLS = 7 * 7
_MASK_LAYERS = 4


def build_maskrcnn(
    classes: int, backbone: str, window: int, widths: tuple[int, int, int], proposals: int
) -> nn.Module:
    """Build a Mask R-CNN with random weights.

    `widths` are those of the pyramid, the box head and the mask head. Nothing is downloaded.
    """
    pyramid, box, mask = widths
    resnet = models.get_model(backbone, weights=None, zero_init_residual=True)
    stages = {f'layer{number + 1}': str(number) for number in range(4)}
    channels = [resnet.inplanes >> halvings for halvings in (3, 2, 1, 0)]
    sizes = tuple((round(share * window),) for share in _ANCHOR_SHARES)
    network: nn.Module = MaskRCNN(
        BackboneWithFPN(resnet, stages, channels, pyramid),
        min_size=window,
        max_size=window,
        image_mean=[0.0] * 3,
        image_std=[1.0] * 3,
        rpn_anchor_generator=AnchorGenerator(sizes, ((0.5, 1.0, 2.0),) * len(sizes)),
        rpn_pre_nms_top_n_train=2 * proposals,
        rpn_post_nms_top_n_train=2 * proposals,
        rpn_pre_nms_top_n_test=proposals,
        rpn_post_nms_top_n_test=proposals,
        box_head=TwoMLPHead(pyramid * _BOX_CELLS, box),
        box_predictor=FastRCNNPredictor(box, classes),
        box_batch_size_per_image=max(proposals // 2, 4),
        box_detections_per_img=4 * classes,
        mask_head=MaskRCNNHeads(pyramid, [mask] * _MASK_LAYERS, 1),
        mask_predictor=MaskRCNNPredictor(mask, mask, classes),
    )
    return network
